// One Node process for all the client tests. Each line on stdin is a call, answered by one line on stdout.
//
// To add a client, put its exact version in package.json and write drivers/NAME.mjs, whose default export is a
// class. Python's `node.open("NAME", **options)` constructs it, and calls its methods by name.
import { createInterface } from "node:readline";
import { format } from "node:util";

const drivers = new Map();

// Clients often complain about a stream and carry on, so what they print is part of the answer.
let printed = [];
for (const level of ["log", "info", "debug", "warn", "error"]) {
  console[level] = (...values) => printed.push(format(...values));
}
process.on("unhandledRejection", (error) => console.error("Unhandled:", error));

async function perform({ id, driver, method, options }) {
  if (driver) {
    const { default: Driver } = await import(`./drivers/${driver}.mjs`);
    drivers.set(id, new Driver(options));
    return null;
  }
  return drivers.get(id)[method](options);
}

for await (const line of createInterface({ input: process.stdin })) {
  printed = [];
  const answer = await perform(JSON.parse(line)).then(
    (result) => ({ result }),
    (error) => ({ crash: format(error) }),
  );
  process.stdout.write(`${JSON.stringify({ ...answer, printed })}\n`);
}
