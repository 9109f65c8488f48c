package tkeeper

// An Event is the part of TKeeper's event that one of ours can fill.
// What it leaves empty is written as TKeeper writes an unused value.
type Event struct {
	ID         string   `json:"id"`
	PeerID     int      `json:"peerId"`
	KeyVersion int      `json:"integrityKeyVersion"`
	UnixMilli  int64    `json:"timestamp"`
	Name       string   `json:"event"`
	Auth       Auth     `json:"auth,omitzero"`
	Context    Context  `json:"context,omitzero"`
	Request    Request  `json:"request,omitzero"`
	Crypto     Crypto   `json:"crypto,omitzero"`
	Outcome    Outcome  `json:"outcome,omitzero"`
	Approvers  []string `json:"approvers,omitempty"`
	Policy     *Policy  `json:"policy,omitzero"`
}

// Auth names who was authorized, and who acted for them.
type Auth struct {
	Subject string `json:"subject,omitzero"`
	Actor   string `json:"actor,omitzero"`
}

// A Context ties the events of one session together.
type Context struct {
	SID string `json:"sid"`
}

// A Request says where a call came from.
type Request struct {
	RemoteAddress string `json:"remoteAddress"` // as Java prints it: /10.0.12.44:51234
}

// Crypto names the key that was used.
type Crypto struct {
	KID string `json:"kid"`
}

// An Outcome is the HTTP answer to a call.
type Outcome struct {
	StatusCode int    `json:"statusCode,omitzero"`
	Error      string `json:"error,omitzero"`
	Details    string `json:"details,omitzero"`
}

// A Policy is a decision, such as ALLOW, and the rules behind it.
type Policy struct {
	Decision string  `json:"decision,omitzero"`
	Matches  []Match `json:"matches"`
}

// A Match is one rule that applied.
type Match struct {
	ID     string `json:"id"`
	Effect string `json:"effect"`
}
