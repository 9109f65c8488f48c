package search

// A Caveat says why an answer may lack records of one log. If Log is empty, it applies to
// every mirror.
type Caveat struct {
	Log     string `json:"log,omitempty"`
	Message string `json:"message"`
	// Cause is for the node's operator. It must not be shown to a tenant or put in an export.
	Cause string `json:"cause,omitempty"`
}
