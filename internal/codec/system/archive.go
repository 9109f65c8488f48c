package system

// ArchiveForgotten says that pruning no longer waits for an archive, which held the records through a seq.
type ArchiveForgotten struct {
	URL      string `json:"url"`
	Through  int64  `json:"through_seq"`
	Conflict string `json:"conflict,omitempty"`
	// Predecessor is the id of the log that this is about, unless it is the record's own.
	Predecessor string `json:"predecessor,omitempty"`
}

// Action implements [Detail].
func (ArchiveForgotten) Action() string { return "auditseal.archive.forgotten" }
