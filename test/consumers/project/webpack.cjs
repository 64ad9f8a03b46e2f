// Usage: webpack.cjs <webpack's folder> [external package]
const [webpack, external] = process.argv.slice(2);

require(webpack)(
  {
    mode: 'production',
    target: 'node20',
    entry: './module.js',
    output: { path: `${__dirname}/out`, filename: 'webpack.cjs' },
    externals: external ? { [external]: `commonjs ${external}` } : {},
    optimization: { minimize: false },
  },
  (error, stats) => {
    if (error || stats.hasErrors()) throw error ?? new Error(stats.toString('errors-only'));
  },
);
