function mpc = four_bus
% A small case with what real files contain: gaps in the numbering, elements out of service, padded costs.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	10	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	7	1	120.5	30	0	5	1	1	0	230	1	1.1	0.9;	% the town
	300	2	60	10	0	0	1	1	0	0	1	1.1	0.9;
	41	1	25	5	0	0	1	1	0	138	1	1.05	0.95;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	10	100	0	Inf	-Inf	1.02	100	1	250	10;
	10	20	0	30	-30	1.02	100	1	40	0;
	300	0	0	30	-30	1	100	0	500	0;
	300	50	0	60	-60	1.01	100	1	80	0;
];

mpc.gencost = [
	2	0	0	3	0.01	20	100	0	0	0;
	2	0	0	2	35	0	0	0	0	0;
	2	0	0	1	0	0	0	0	0	0;
	1	0	0	3	0	0	40	600	80	2200;
];

%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	10	7	0.01	0.1	0.02	90	0	0	0	0	1	-30	30;
	7	10	0.01	0.1	0.02	90	0	0	0	0	1	-30	30;
	10	7	0.02	0.25	0.01	0	0	0	0	0	1	-360	360;
%	10	300	0.01	0.1	0	90	0	0	0	0	1	-360	360;
	10	300	0.01	0.1	0	90	0	0	0	0	0	-360	360;
	300	7	0.002	0.08	0	70	0	0	0.98	2	1	0	0;
];

%column_names%	f_bus	t_bus	br_r	br_x	br_b	rate_a	rate_b	rate_c	tap	shift	br_status	angmin	angmax	construction_cost
mpc.ne_branch = [
	10	7	0.01	0.1	0.02	90	0	0	0	0	1	-30	30	12;
	7	41	0.003	0.06	0	50	0	0	0	0	1	-360	360	8.5;
	7	41	0.003	0.06	0	50	0	0	0	0	1	-360	360	8.5;
];

mpc.bus_name = {
	'North; 50% [old]';
	'St John''s';
	'Hydro';
	'New town';
};
