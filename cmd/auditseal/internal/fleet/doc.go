// Package fleet joins collectors through NATS JetStream. Each node publishes its
// own log to a replicated stream, and mirrors the others' from it. A key-value
// bucket lists the members and their tokens. docs/reference/fleet.md states what
// that guarantees to users.
//
// # Invariants
//
//  1. Each log has one writer. A node publishes only its own log, and keeps
//     the others' as mirrors.
//  2. A publisher puts its log's keys in the bucket before it sends any line.
//  3. A batch counts as delivered only once JetStream has acknowledged all of
//     it, with a signed checkpoint at its end. So it can be verified even if
//     the node and its keys are lost.
//  4. A log's keys are pinned by the configuration or at first sight, and only
//     lines that verify under them enter its mirror.
//  5. A copier's saved position is never past a batch that it could merge and
//     has not made durable.
//  6. Nothing undoes a token's revocation.
//  7. The answers to an order name every node that has not confirmed it, except
//     the stopped node of a closed log.
//
// # The parts
//
// The [Publisher] is a sink, so package delivery gives it order, retries and a
// position (2, 3). The [Node] polls the bucket, and starts a follower for each
// log that it mirrors. The follower's copier reads the stream one message at a
// time, and package mirror verifies what it adds (4). A gap or a forgery raises
// an alert, and the copier reads on in case the true lines follow. It asks the
// archive to fill a gap. A [Restoration] rebuilds a lost log with the same copier.
//
// Holds and erasures reach the other nodes as orders, by request and reply (7).
// Each node records them in its own log (1).
package fleet
