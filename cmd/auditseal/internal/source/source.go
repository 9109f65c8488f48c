// Package source is where events enter a log from outside the process.
//
// A source reads events from somewhere, stores them, and then tells their sender
// or moves its own position. Each has a folder here:
//
//   - file imports files and standard input, for `auditseal append`.
//   - listener takes lines or syslog messages over TCP, TLS or a Unix socket.
//   - tail follows files through rotation, for [[follow]].
//   - remote carries what file has read to another machine, for `auditseal append --to`.
//
// POST /v1/events and POST /v1/logs, in package server, are sources too. The other folders help
// the network sources: sender verifies the signatures on events, and otlp, syslog and envelope
// read what log shippers send.
//
// To add a source, make a folder beside these, and write a loop that does this:
//
//  1. Parse the input into items, with package [reader].
//  2. Pass them to [Encode]. The [engine.BatchOptions] say who delivered them, and
//     what a refused event does to the others.
//  3. Call [engine.Batch.Commit]. Commit one batch at a time, to keep the order;
//     the next may be encoded meanwhile.
//  4. Acknowledge the items, or save the position after them, only if Commit returned
//     no error. Otherwise encode and commit the same items again, or stop. The log
//     recognizes a duplicate by its id, so give each event one before the first try.
//
// A source that runs in the collector has its settings in package config, and is
// started and stopped by package collector.
package source

import (
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/ingest/reader"
)

// Encode checks and encodes items into a batch, whose i-th result will be that of items[i].
func Encode(log *control.Log, items []reader.Item, options engine.BatchOptions) *engine.Batch {
	batch := log.NewBatch(len(items), options)
	for i := range items {
		batch.Add(&items[i].Entry, items[i].Raw, items[i].Err)
	}
	return batch
}
