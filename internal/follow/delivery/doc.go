// Package delivery takes a log's records to its sinks, and tells the engine when
// the sinks that must confirm a record hold it.
//
// The log is the queue. A [Hub] holds the sinks, and a [Stream] is one log on
// its way to them: the main log, or a side log that stands in while the disk
// fails. A stream has one follower for each sink, which reads at its own pace.
//
// # Invariants
//
//  1. A sink gets only records that are durable and verified.
//  2. A follower's position passes a record only once the sink has taken it,
//     the route's match has left it out, or it is parked. So a failure or a
//     crash can send a record twice, but cannot skip one.
//  3. A record is parked only after the log says so. The one exception is a
//     refusal of the log's own records about sinks, which would never end.
//  4. [Stream.Confirm] succeeds only if the position of each sink that counts
//     (with [Policy.Any], of one) has passed the records without parking them.
//  5. A sink gets one call at a time, whatever the number of followers.
//  6. Hub.mu is never held during a call to a sink, so a stuck sink delays only
//     those who wait for that sink.
//
// # How a follower works
//
// Each step reads a batch through a [follow.Reader] (1), takes the sink's turn
// (5), and delivers. After a failure the step is retried with a backoff. If the
// sink rejects a record, or the record cannot be read, the follower parks it (3)
// and goes on, so that one bad record cannot keep later ones from the sink.
// [Stream.Replay] sends parked records again.
//
// A [sink.Streamer] returns from Deliver before its receiver has the batch. Its
// follower remembers where each batch in flight began. The oldest of those marks
// is its position, and after a failure it goes back there (2).
//
// After each step the follower publishes its progress under Hub.mu (6). Confirm,
// the status and the position file read only that copy (4).
//
// Locks are taken in this order: Hub.lifecycleMu, a sink's turn or a follower's
// saving, Hub.mu.
package delivery
