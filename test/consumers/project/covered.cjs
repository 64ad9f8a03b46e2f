exports.counted = (numbers) => numbers.map((x) => 2 * x);
exports.ignored = (numbers) => numbers.map(/* istanbul ignore next */ (x) => 2 * x);
