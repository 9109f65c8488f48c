package system

// ArchiveForgotten says that pruning no longer waits for an archive, which held the records through a seq.
type ArchiveForgotten struct {
	URL      string `json:"url"`
	Through  int64  `json:"through_seq"`
	Conflict string `json:"conflict,omitempty"`
}

// Action implements [Detail].
func (ArchiveForgotten) Action() string { return "auditseal.archive.forgotten" }
