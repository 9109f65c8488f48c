package system

// Moved says that a writer found the folder elsewhere than the last one had it.
type Moved struct {
	From Place `json:"from"`
	To   Place `json:"to"`
	// Copied says that its files are new ones, so that the original may have gone on.
	Copied bool `json:"copied"`
}

// A Place is where a folder is.
type Place struct {
	Path string `json:"path"`
	Host string `json:"host"`
}

// Action implements [Detail].
func (Moved) Action() string { return "auditseal.folder.moved" }
