import assert from 'node:assert/strict';
import { test } from 'node:test';
import { nameOf, readDeclarations, ts } from './declarations.js';

const { declarations, checker } = readDeclarations();

/** Whether an editor has text to show. An overload or an override may rely on the member that it repeats. */
function isDocumented(node) {
  if (node.jsDoc) return true;
  const symbol = node.name && checker.getSymbolAtLocation(node.name);
  return Boolean(symbol?.getDocumentationComment(checker).length);
}

function publicMembers(statement) {
  const isPrivate = (member) =>
    ts.getCombinedModifierFlags(member) & ts.ModifierFlags.Private ||
    (member.name && ts.isPrivateIdentifier(member.name));
  return (statement.members ?? []).filter((member) => !isPrivate(member));
}

test('every public declaration and member has TSDoc', () => {
  const named = declarations.flatMap((statement) => [
    ...(ts.isVariableStatement(statement) ? [] : [[nameOf(statement), statement]]),
    ...publicMembers(statement).map((member) => [
      `${nameOf(statement)}.${member.name?.getText() ?? 'constructor'}`,
      member,
    ]),
  ]);
  assert(named.some(([name]) => name === 'ElementArray.getRange'));
  assert.deepEqual(
    named.filter(([, node]) => !isDocumented(node)).map(([name]) => name),
    [],
  );
});
