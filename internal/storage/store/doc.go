// Package store writes a log folder: it chains, signs and syncs records, and
// recovers from whatever interrupted it. Package engine decides what may be
// written. Packages folder and segment define the files, and read them.
//
// # Invariants
//
//  1. One goroutine at a time owns the writer, and with it the chain, the
//     active segment and the journals.
//  2. A record gets a receipt, and enters the [Store.Extent], only once it and
//     a signature that covers it are synced to a file that is still in place.
//  3. A seq that any reader may have seen never names another record.
//  4. Nothing is appended while a step of the previous commit is unfinished.
//  5. The checkpoint never goes back, and covers only records that are durable,
//     as are their copies in the journals.
//  6. A private key is durable before the record that names it. The old key is
//     destroyed only once that record and its copy in keys.jsonl are durable.
//  7. [Open] changes an existing log only after its checks pass, and continues
//     only from a record that the checkpoint or a valid signature covers. It
//     sets aside whatever follows that record, and records that it did.
//  8. A folder without log.pub has never given a receipt.
//  9. Records are removed only once a durable record says so, and the policy
//     state no longer depends on them.
//  10. No record is signed once the folder is known to be an old copy, and [Open]
//     asks before it signs any. See package oldcopy.
//
// # How a commit works
//
// Callers add drafts to the pending batch, under the queue's mutex. The commit
// loop takes the writer from Store.turn (1) and then the whole batch, so callers
// that arrive during one commit share the next, and a lone caller waits for no
// timer. The writer chains the lines, signs the last, writes and syncs once, and
// checks the file's size. Only then does it move the chain on and wake the
// callers (2). The checkpoint and compression have goroutines of their own.
//
// # After a failure
//
// A failed write leaves the writer in doubt: any part of it may be in the file,
// where another process may have read it. The writer keeps every line up to the
// last whole signed one, and writes those again until a sync succeeds (3). Their
// callers get [ErrFailed], meaning that the event may be stored. The others get
// [ErrNotAvailable], meaning that it is not.
//
// A commit can leave work behind: the doubt, a journal to extend, an old key to
// destroy. writer.settle does that work, and every commit starts with it (4).
// So after a crash the unfinished steps all belong to the last commit, and Open
// finds them by reading from the checkpoint's last record to the end of the log.
package store
