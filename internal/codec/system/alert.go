package system

// Alert says that a rule has fired.
type Alert struct {
	Rule    string `json:"rule"`
	Message string `json:"message"`
	// Subject is what a condition holds for, such as a sink or a file.
	Subject string `json:"subject,omitempty"`

	// Count matching events, from FirstSeq to LastSeq, fell within Window.
	Count    int64        `json:"count,omitzero"`
	Window   string       `json:"window,omitempty"`
	FirstSeq *int64       `json:"first_seq,omitempty"`
	LastSeq  *int64       `json:"last_seq,omitempty"`
	GroupBy  string       `json:"group_by,omitempty"`
	Group    string       `json:"group,omitempty"`
	Last     EventSummary `json:"last,omitzero"`

	// Overflow says that the rule has raised too many alerts, and holds back further ones.
	Overflow bool `json:"overflow,omitzero"`
}

// An EventSummary is the main fields of an event.
type EventSummary struct {
	Action    string `json:"action"`
	Principal string `json:"principal,omitempty"`
	Tenant    string `json:"tenant,omitempty"`
	Resource  string `json:"resource,omitempty"`
}

// Action implements [Detail].
func (Alert) Action() string { return "auditseal.alert" }
