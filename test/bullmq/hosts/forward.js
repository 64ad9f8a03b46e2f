// Passes TCP connections on: node forward.js <own address> <target address> <port>
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';

const [own, target, port] = process.argv.slice(2);
createServer((client) => pipeline(client, connect(Number(port), target), client, () => {})).listen(
  Number(port),
  own,
  () => console.log('Listening'),
);
