// Package policy works out a log's policy state: its holds, erasures, token
// revocations, recorded losses and privacy settings.
//
// # Invariants
//
//  1. The state follows from signed records alone. The journals only cache
//     them, and the head only says that the journals are complete.
//  2. The records that are kept always suffice. Before a pruning removes one that
//     the state depends on, the writer restates it all in a [system.Policy].
//  3. So losing, damaging or rolling back a journal or the head changes no
//     decision. It costs one pass over the records.
//  4. If records are unreadable too, and nothing accounts for them, the state has
//     a [State.Doubt]. No head is written for it, and nothing is destroyed by it.
//
// # The head
//
// The writer signs a [Head] with the identity key every few seconds. It names a
// place in the log, and a digest of each journal's lines before that place.
// [Load] compares the journals with it, and reads only the records after it. A
// head that is merely old is as true as a new one, and leaves more to read.
//
// # Logs that were pruned before there were such records
//
// Their journals are the only trace of what was pruned. They are believed once,
// if they are sound and reach into the kept records, and the writer then
// restates them.
package policy
