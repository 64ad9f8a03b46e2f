import { naming } from '../../src/errors/errors.js';
import type { Plan, StoreRef } from '../../src/messages/plan.js';
import type { Item } from '../../src/messages/tasks.js';
import { mapIndex } from '../../src/shapes/index-map.js';
import { coordinatesOf } from '../../src/shapes/shape.js';
import { loadCoding } from '../../src/values/carrier.js';
import { type Coder, decodeValue, encodeValue } from '../../src/values/codec.js';
import type { Packed } from '../../src/values/packed.js';
import { Aliases } from './aliases.js';
import { applyOperator, asSum } from './arithmetic.js';
import { type BoundKernel, bindKernel, type Scope } from './bound-kernel.js';

/** Stands for the value of an element that a filter dropped. */
export const DROPPED: unique symbol = Symbol('dropped');

/** A plan with its kernels and codecs loaded. */
export class Program {
  readonly plan: Plan;
  readonly #kernels: BoundKernel[] = [];
  readonly #sourceCodecs: (Coder | undefined)[] = [];
  readonly #aliases: Aliases;
  #codec: Coder | undefined;
  #combine: BoundKernel | undefined;

  private constructor(plan: Plan) {
    this.plan = plan;
    this.#aliases = new Aliases(plan);
  }

  /** Loads all that a plan names. */
  static async load(plan: Plan): Promise<Program> {
    const program = new Program(plan);
    for (const [n, stage] of plan.stages.entries()) {
      if (stage.kind !== 'arithmetic') program.#kernels[n] = await bindKernel(stage.kernel, n);
    }
    for (const { codec } of plan.sources) program.#sourceCodecs.push(await loadCoding(codec));
    if (typeof plan.combine === 'object') program.#combine = await bindKernel(plan.combine, -1);
    program.#codec = await loadCoding(plan.codec);
    return program;
  }

  /** Passes one element through every stage. */
  async evaluate(item: Item, scope: Scope): Promise<unknown> {
    const { stages, zipped, combine } = this.plan;
    let value: unknown;
    if (zipped !== undefined) {
      const values: unknown[] = [];
      for (let n = 0; n < zipped; n++) values.push(await this.#operand(item, n, scope));
      value = values;
    } else if (item.operands.length > 0) value = await this.#operand(item, 0, scope);

    for (let n = 0; n < stages.length; n++) {
      const stage = stages[n];
      if (n > 0) {
        value = this.#aliases.forNextStage(value, scope.lease);
        scope.lease.keepOnly(value);
      }
      const index = mapIndex(stage.map, item.index);
      if (stage.kind === 'arithmetic') {
        const { operand } = stage;
        const other =
          'source' in operand
            ? await this.#operand(item, operand.source, scope)
            : operand.values[mapIndex(operand.map, index)];
        value = applyOperator(stage.operator, value, other, item.index, scope.lease);
        continue;
      }
      const leading = stage.kind === 'generate' ? [index] : [value, item.key ?? index];
      const result = await this.#kernels[n](scope, coordinatesOf(index, stage.shape), ...leading);
      if (stage.kind !== 'filter') value = result;
      else if (!result) return DROPPED;
    }
    if (combine === 'sum') value = asSum(value, item.index, scope.lease);
    return combine ? this.#aliases.forReduction(value, scope.lease) : value;
  }

  /** Combines two partial results. */
  async combine(left: unknown, right: unknown, scope: Scope): Promise<unknown> {
    if (!this.#combine) return applyOperator('+', left, right, scope.index, scope.lease);
    return this.#aliases.forReduction(await this.#combine(scope, [], left, right), scope.lease);
  }

  /** Packs a result. */
  encode(value: unknown, index: number): Packed {
    return naming(index, () => encodeValue(value, this.#codec));
  }

  /** Unpacks a partial result. */
  decode(packed: Packed): unknown {
    return decodeValue(packed, this.#codec);
  }

  async #operand({ operands }: Item, source: number, scope: Scope): Promise<unknown> {
    const operand = operands[source];
    const store = this.plan.sources[source].store as StoreRef;
    const packed = typeof operand === 'number' ? (await scope.read(store, operand)).packed : operand;
    scope.lease.add(packed);
    return decodeValue(packed, this.#sourceCodecs[source]);
  }
}
