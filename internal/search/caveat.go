package search

// A Caveat says why an answer may lack records of one log or, if it names none, of any mirror.
type Caveat struct {
	Log     string `json:"log,omitempty"`
	Message string `json:"message"`
	// Cause is for the node's operator, and no tenant or recipient.
	Cause string `json:"cause,omitempty"`
}
