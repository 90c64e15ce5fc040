"""The phase and amplitude along trajectories, and at separate points."""

import hopfsk

oscillator = hopfsk.datasets.van_der_pol(0.4)
trajectories = oscillator.simulate(12, 150, dt=0.1, noise=0.05, random_state=0).observed
pipe = hopfsk.make_hopf_pipeline(dt=0.1, degree=5, random_state=0).set_params(gp__max_samples=300).fit(trajectories)

print("along the first trajectory:", pipe.transform(trajectories[0])[:3].round(2), sep="\n")

points = [[2.0, 0.0], [0.0, 1.5], [-1.5, -0.5]]
print("at three points:", hopfsk.phase_amplitude(pipe, points).round(2), sep="\n")
print("their true phases:", oscillator.phase(points).round(2))
