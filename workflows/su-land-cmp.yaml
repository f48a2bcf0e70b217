# A land CMP without NMO, as an SU file. Its coordinates are sound, so it needs no settings.
input: cdp700.su
target: input                # the same traces under the same headers, as the transform models them
method: {name: radon-parabolic, gather: cmp}
output: cdp700.sgy
