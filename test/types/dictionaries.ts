import { diskDict, SerializedElementDict } from 'serialized-element-arrays';
import { exactly } from './exactly.js';

await using ages = await diskDict({ ada: 36 });
exactly<SerializedElementDict<number>>()(ages);
exactly<SerializedElementDict<Date>>()(await diskDict(new Map([[1, new Date()]])));
exactly<SerializedElementDict<number>>()(await diskDict([['a', 1]]));
exactly<SerializedElementDict<number>>()(await diskDict(ages));
exactly<SerializedElementDict<string>>()(await diskDict<string>());
exactly<SerializedElementDict<string>>()(await SerializedElementDict.open<string>('folder'));
exactly<SerializedElementDict<number>>()(
  await diskDict({ a: new Date() }, { convert: (date) => date.getTime() }),
);

exactly<number | undefined>()(await ages.get('ada'));
exactly<(number | undefined)[]>()(await ages.getMany(['ada', 1]));
exactly<number>()(await ages.getOrCompute('alan', async (name) => name.length));
exactly<SerializedElementDict<string>>()(await ages.mapValues((age, name) => `${name}: ${age.toFixed()}`));
await ages.mapValues((age) => age, { into: await diskDict() });
for await (const entry of ages) exactly<[string | number, number]>()(entry);

interface Run {
  weights: Float32Array;
  loss: number;
}
declare const runs: { first: Run };
const nested = await diskDict(runs, { layout: 'nested' });
exactly<Run | undefined>()(await nested.get('first'));
exactly<unknown>()(await nested.get(['first', 'loss']));
await nested.set(['first', 'loss'], 0);

declare const run: Run;
exactly<SerializedElementDict<Float32Array | number>>()(await diskDict(run));
export const erased: SerializedElementDict = ages;

// @ts-expect-error: the values are numbers
await ages.set('ada', 'old');
// @ts-expect-error: a key is a string or a number
await ages.get(true);
// @ts-expect-error: a list holds pairs
await diskDict([1, 2]);
// @ts-expect-error: there are two layouts
await diskDict(null, { layout: 'deep' });
