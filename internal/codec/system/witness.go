package system

// WitnessForgotten says that pruning no longer waits for a witness, which had cosigned Size records.
type WitnessForgotten struct {
	Witness  string `json:"witness"`
	Verifier string `json:"verifier,omitempty"`
	Size     int64  `json:"size"`
	Conflict string `json:"conflict,omitempty"`
}

// Action implements [Detail].
func (WitnessForgotten) Action() string { return "auditseal.witness.forgotten" }
