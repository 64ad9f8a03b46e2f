// One step of DMRG on the Heisenberg chain. The chain looks the same from both ends, so the steps know only
// "behind" and "ahead".
//
// An environment describes the sites on one side of a cut, in the few states that were kept for them:
//   hamiltonian  their energy
//   sz, raise    Sᶻ and S⁺ of the site at the cut. The MPO's other two channels, S⁻ and 1, follow from these.
//   tensor       that site's MPS tensor: a row for each kept state, in terms of the previous environment and the site
//
// An index over an environment and one more site is 2 × state + spin, where spin 0 is up. The two-site
// state is a matrix with such an index behind (its rows) and another ahead (its columns).
import { leadingEigenvectors, lowestEigenpair, matrix, timesTransposed, transpose } from './matrices.js';

const zero = matrix(1, 1, () => 0);

/** The environment of no sites. */
export const EMPTY = { hamiltonian: zero, sz: zero, raise: zero };

/** Sites 0 and 1 of the starting state, ↑↓↑↓… */
export function neelPair() {
  return matrix(2, 2, (i, j) => (i === 0 && j === 1 ? 1 : 0));
}

/** Adds a site of the starting state to an environment. */
export function withNeelSite(environment, site) {
  const tensor = matrix(1, 2, (_, spin) => (spin === site % 2 ? 1 : 0));
  return withSite(environment, tensor);
}

/** Lowers the energy of the two-site state between two environments. */
export function optimise(behind, ahead, state) {
  const [rowEnergy, columnEnergy] = [behind, ahead].map(hamiltonianWithSite);
  const { rows, columns } = state;
  const { value, vector } = lowestEigenpair(state.data, (data) => {
    const result = timesTransposed(rowEnergy, transpose({ rows, columns, data })).data;
    const fromAhead = timesTransposed({ rows, columns, data }, columnEnergy).data;
    for (let i = 0, k = 0; i < rows; i++) {
      for (let j = 0; j < columns; j++, k++) {
        // For the two sites themselves, S·S is half the exchange of their spins, less a quarter.
        const exchanged = k + ((j & 1) - (i & 1)) * (columns - 1);
        result[k] += fromAhead[k] + data[exchanged] / 2 - data[k] / 4;
      }
    }
    return result;
  });
  return { energy: value, state: { rows, columns, data: vector } };
}

/**
 * Moves one site on. Gives the environment behind with that site added, cut down to the `limit` weightiest states
 * of its density matrix, and the same wavefunction in the next step's terms, which is a very good first guess.
 */
export function advance(behind, ahead, state, limit) {
  const kept = Math.min(limit, state.rows, state.columns);
  const tensor = leadingEigenvectors(timesTransposed(state, state), kept);
  const { columns, data } = timesTransposed(tensor, transpose(state));
  const regrouped = matrix(2 * kept, columns / 2, (i, j) => data[(i >> 1) * columns + 2 * j + (i & 1)]);
  return {
    environment: withSite(behind, tensor),
    state: timesTransposed(regrouped, transpose(ahead.tensor)),
  };
}

/** The energy of an environment and the site next to it: H + Sᶻsᶻ + (S⁺s⁻ + S⁻s⁺) / 2. */
function hamiltonianWithSite({ hamiltonian, sz, raise }) {
  const size = hamiltonian.rows;
  return matrix(2 * size, 2 * size, (i, j) => {
    const k = (i >> 1) * size + (j >> 1);
    if ((i & 1) === (j & 1)) return hamiltonian.data[k] + sz.data[k] * (0.5 - (i & 1));
    return raise.data[i & 1 ? k : (j >> 1) * size + (i >> 1)] / 2;
  });
}

/** The environment one site longer, in the states that are the rows of `tensor`. */
function withSite(environment, tensor) {
  const { rows, columns, data } = tensor;
  const [up, down] = [0, 1].map((spin) =>
    matrix(rows, columns / 2, (i, j) => data[i * columns + 2 * j + spin]),
  );
  const upWeight = timesTransposed(up, up).data;
  return {
    hamiltonian: timesTransposed(timesTransposed(tensor, hamiltonianWithSite(environment)), tensor),
    sz: matrix(rows, rows, (i, j) => upWeight[i * rows + j] - (i === j ? 0.5 : 0)),
    raise: timesTransposed(up, down),
    tensor,
  };
}
