# A result to hand over: doubtful traces are dead, and each trace header holds its expected Q.
input: survey.sgy
velocity: velocity.csv
target: {kind: polar, offsets: [150, 350, 550], azimuths: [30, 90, 150]}
method: alft6d
live: {min_expected_q: 6}
output:
  segy: regular.sgy
  words: {expected_q: {byte: 197, type: float32}}
