# Gathers for AVO and inversion: even offsets in three sectors, flattened, and with doubtful traces dead.
input: survey.sgy
velocity: velocity.csv
grid: {inline_azimuth: 90, bin_size: 20}
target: {kind: polar, offsets: [150, 350, 550, 750, 950], azimuths: [30, 90, 150]}
nmo: {in_output: true}
live: {min_expected_q: 6}
output: gathers.sgy
