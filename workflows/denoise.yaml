# Attenuate random noise in all five dimensions, and leave every trace where it is. See docs/alft.md.

input: survey.sgy
velocity: velocity.csv

target: input                 # the recorded traces, in their order and with their headers

method:
  name: alft6d                # noise that the model cannot explain is left out without any setting
  attenuate_below: 0.03       # also take down coefficients under 3% of the strongest; higher is harsher
  # reject_moveout: [60, 400] # ms at an offset of 1000, after NMO: multiples
  write: kept                 # run once with `removed`, and check that it shows no events

output: denoised.sgy
