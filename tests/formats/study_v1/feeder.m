function mpc = feeder
% Three buses in a row, with loads in kW and impedances in ohms.
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [
    1 3   0   0 0 0 1 1 0 20 1 1.1 0.9;
    2 1 400 100 0 0 1 1 0 20 1 1.1 0.9;
    3 1 600 200 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [1 0 0 10 -10 1 100 1 10 -10];
mpc.branch = [
    1 2 0.8 0.4 0 5 0 0 0 0 1 -360 360;
    2 3 1.2 0.6 0 5 0 0 0 0 1 -360 360;
];
mpc.gencost = [2 0 0 3 0 20 0];
ohms = mpc.bus(1, 10)^2 / mpc.baseMVA;
mpc.branch(:, [3 4]) = mpc.branch(:, [3 4]) / ohms;
mpc.bus(:, [3, 4]) = mpc.bus(:, [3, 4]) / 1e3;
