import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { posix } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The compiler. `import` would first scan all its source for names, which takes longer than loading it. */
export const ts = createRequire(import.meta.url)('typescript');

const root = new URL('../../', import.meta.url);
const { name, exports } = JSON.parse(readFileSync(new URL('package.json', root), 'utf8'));

/** The package's entry points: what a user imports, and the declaration file. */
export const ENTRIES = Object.entries(exports)
  .filter(([, targets]) => targets.default)
  .map(([subpath, targets]) => ({
    specifier: posix.join(name, subpath),
    types: fileURLToPath(new URL(targets.default.replace(/\.js$/, '.d.ts'), root)),
  }));

/**
 * Reads the built declarations. `exported` has each entry point's names. `declarations` has the syntax of
 * those and of every type of ours that they mention, since a change to any of them reaches users.
 */
export function readDeclarations() {
  const options = { module: ts.ModuleKind.NodeNext, noLib: true, types: [] };
  const host = ts.createCompilerHost(options);
  const getSourceFile = host.getSourceFile;
  const dist = fileURLToPath(new URL('dist/', root)).replaceAll('\\', '/');
  host.getSourceFile = (file, ...rest) => (file.startsWith(dist) ? getSourceFile(file, ...rest) : undefined);
  const program = ts.createProgram(
    ENTRIES.map(({ types }) => types),
    options,
    host,
  );
  const checker = program.getTypeChecker();

  const found = new Set();
  function follow(symbol) {
    const target = symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    for (const node of target.declarations ?? []) {
      const statement = ts.isVariableDeclaration(node) ? node.parent.parent : node;
      if (!statement.parent || !ts.isSourceFile(statement.parent) || found.has(statement)) continue;
      found.add(statement);
      visit(statement);
    }
  }
  function visit(node) {
    const symbol = ts.isIdentifier(node) && checker.getSymbolAtLocation(node);
    if (symbol) follow(symbol);
    ts.forEachChild(node, visit);
  }

  const exported = ENTRIES.map(({ specifier, types }) => {
    const symbols = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(types)));
    for (const symbol of symbols) follow(symbol);
    return { specifier, names: symbols.map((symbol) => symbol.name).sort() };
  });
  return { exported, declarations: [...found], checker };
}

/** The name that a statement declares. */
export function nameOf(statement) {
  return (statement.name ?? statement.declarationList.declarations[0].name).text;
}
