// Package follow holds what every follower of a log shares.
//
// A follower is background work that reads the log at its own pace: a sink, a
// mirror, the index, alert rules, a witness or the archive. The log is its only
// queue, so a follower that is slow or down costs the writer nothing and loses
// nothing. A follower is made of:
//
//   - a [Loop], which runs its steps, waits for new records and backs off after a failure;
//   - a [Reader], which gives it only records that are durable and verified;
//   - a [PositionFile], from which it resumes after a restart.
//
// A follower saves its position only after the work is done, so a crash repeats
// work and never skips any.
//
// The followers that the library needs are in the folders below this one. Those
// that only the program needs are in cmd/auditseal/internal/follow.
package follow
