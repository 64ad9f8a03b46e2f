const { expr, Tensor } = require('serialized-element-arrays/tensor');

Tensor.arange(4)
  .toDisk({ chunks: [3] })
  .then(async (x) => console.log(`centred ${await expr`${x} - ${x.mean()}`.toList()}`));
