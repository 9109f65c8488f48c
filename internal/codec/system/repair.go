package system

import "github.com/auditseal/auditseal/record"

// Replaced says that a damaged or missing file was written again, from proven lines.
type Replaced struct {
	File  string `json:"file"`
	Cause string `json:"cause"`
	// Restored are the records that were put back, and Sources are where they came from.
	Restored []record.Range `json:"restored,omitempty"`
	Sources  []string       `json:"sources,omitempty"`
	SetAside []SetAside     `json:"set_aside,omitempty"`
}

// SetAside is a damaged file that is kept as evidence.
type SetAside struct {
	File   string      `json:"file"`
	Size   int64       `json:"size"`
	SHA256 record.Hash `json:"sha256"`
}

// Action implements [Detail].
func (Replaced) Action() string { return "auditseal.file.replaced" }
