# Halve the shot line interval of a land survey. Test it first on whole shots:
#   seisreg qc shot-infill.yaml --withhold shots

input: survey.sgy
velocity: velocity.csv

target:
  kind: infill                # new shots are recorded by the receivers of their neighbours
  lines: source               # or receiver
  factor: 2

method: alft6d

output:
  segy: infilled.sgy          # source line at bytes 221-224, source point at 17-20; records follow the input's
  keep_recorded: true         # the recorded shots follow the new ones, with 1 at bytes 239-240
