module.exports = { square: (tile) => tile.map((x) => x * x) };
