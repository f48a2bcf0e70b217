# A shot on a crooked land line, as an SU file.
input:
  files: land_crooked_shot.su
  coordinate_scalar: 1       # the file says 32; `seisreg scan` finds from the offset word that 1 is right
target: input
method: {name: radon-linear, gather: shot}
output: shot.sgy
