// Package oldcopy keeps a writer from going on with an old copy of its log, which would
// give used seq numbers to new records.
//
// A [Location] tells whether the folder was copied or moved. That is legitimate, so it is only
// recorded. A [Guard] asks each [Source] what it holds of the log. A later record, or another
// one at the same seq, is a [Finding], and ends the writing for good.
//
// # Invariants
//
//  1. Only what the log's own keys signed is evidence, so no source can stop a log by lying.
//  2. Evidence is compared only with records that verify, so damage is not taken for a fork.
//  3. The log's end is read after the evidence. Nothing leaves a writer before it is synced, so
//     a log that grows meanwhile never seems to be behind.
//  4. A finding is kept in the folder, and holds until the folder has that very record.
//
// To add a source, write a [Source] whose Ask hands what it finds to the [Question], and add
// it to the list in the program's config.Config.Evidence.
package oldcopy
