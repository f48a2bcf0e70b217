# Remove ground roll from shot gathers, aliased or not. See docs/radon.md.

input: shots.sgy

target: {kind: input}         # the recorded traces, with their headers

method:
  name: radon-local
  gather: shot
  aperture: 11                # traces in an operator; longer tells slownesses apart better, shorter follows bends
  reject:
    slowness: [0.9, null]     # ms per metre (or foot) away from the source: all that is slower than 1,100 m/s
  write: kept                 # the input less the modelled ground roll; `removed` writes that ground roll

output: reflections.sgy
