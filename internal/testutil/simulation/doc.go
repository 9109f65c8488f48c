// Package simulation is a seeded, model-based test of what the log may destroy,
// and of what it says about itself. It has only test files.
//
// A run takes random steps on one log in memory: operations (operations_test.go),
// and mishaps to its files (mishaps_test.go). After each step the model
// (model_test.go) reads the new records, and these are checked (invariants_test.go):
//
//  1. No held record is gone, and no key that it needs was destroyed.
//  2. Nobody who was erased can be revealed, and no revoked token works.
//  3. verify is not "intact" if a record was changed or went without a pruning
//     record, and not "tampered" if nothing was harmed.
//  4. Every search and export is right, or says that it is incomplete.
//
// A log that refused everything would pass those, so progress is checked too.
// With nothing harmed, or with one cache file harmed, every operation does its work.
//
// What a log cannot know is listed in exemptions_test.go, each with its reason.
// Nothing else is excused. docs/reference/testing.md says how to run it.
package simulation
