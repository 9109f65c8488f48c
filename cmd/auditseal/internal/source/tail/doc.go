// Package tail is the source that follows files while another program writes and rotates them.
// docs/reference/follow.md describes it for users.
//
// A stream is the content of one file, from its first byte. It keeps its number while rotation
// moves it from file to file. A position is an offset in a stream, with a keyed hash of all the
// bytes before it.
//
// # Invariants
//
//  1. The log says what is sealed. Every event and rejection names, as its submitter, the position
//     after it. Any other change to a stream is a system record. So a line and the position after
//     it become durable together, and the duplicate window plays no part.
//  2. The position file only saves reading the log from its start. It is used if it is authentic
//     and names a record of its log, and the records after that one are then replayed. A log with
//     no such file starts from what its predecessors say.
//  3. After a write fails, nothing is written until the log has settled and been replayed.
//  4. A file continues a stream only if it begins with every byte that is sealed of that stream.
//     A name or an inode is never enough. A file that a writer may be using must also have the
//     stream's inode, since two logs may begin alike.
//  5. A stream has at most one file, and a file at most one stream. A file that continues no
//     stream and is no copy of another is sealed from its start: in doubt, a line is sealed
//     twice rather than never.
//  6. Lines are sealed only if, after they were read, the file still held what came before them.
//  7. Files are read oldest first, up to sizes that were taken newest first. So what a writer put
//     in a rotated file is sealed before anything that it then put in the next.
//  8. A line without its line feed waits until nobody is expected to finish it.
//  9. A file stays open until it is deleted and read to its end. A stream whose end was never seen
//     is closed only after a gap record, and is kept for as long as its file may yet turn up.
//
// One goroutine serves every [[follow]], so a file that two of them match is sealed once.
package tail
