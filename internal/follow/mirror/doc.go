// Package mirror keeps a verified copy of another writer's log, in an ordinary
// log folder without private/, which can be searched and verified like any
// other. A fleet node keeps one for each other node, and restores a lost log
// through one.
//
// # Invariants
//
//  1. A mirror is pinned to the keys with which it was created.
//  2. A line is written only if it continues the chain, and a valid signature
//     covers it. Input that fails this check changes nothing.
//  3. Readers see only records that a signed checkpoint of the log covers.
//  4. The checkpoint file covers only records that are durable, as are their
//     copies in the journals. [Open] drops every record past it.
//  5. The checkpoint file never ends inside a compressed segment.
//  6. After a failed write, nothing more is written until the next Open.
//  7. Records are pruned only as far as a signed record of the log's writer
//     says, and only if [Options.MayPrune] agrees.
//
// # How records arrive
//
// Lines come in batches that each end on a signature, some with a checkpoint.
// [Mirror.Add] verifies a batch against a copy of the chain's tip, and adopts
// that copy only once the lines are written (2). A record thus passes three
// marks: it is written, it is published when a checkpoint covers it (3), and it
// is durable once [Mirror.Save] has stored that checkpoint (4).
//
// Add does not sync each batch, so the supplier must be able to give again
// whatever came after the last Save.
package mirror
