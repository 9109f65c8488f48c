package system

import "github.com/auditseal/auditseal/record"

// SinkPrefix starts the actions that are about a sink.
const SinkPrefix = "auditseal.sink."

// A Span is the records of one log from FirstSeq through LastSeq, on their way to a sink.
type Span struct {
	Sink     string `json:"sink"`
	Log      string `json:"log"`
	FirstSeq int64  `json:"first_seq"`
	LastSeq  int64  `json:"last_seq"`
}

// Parked says that delivery went on without Count of the records in a span.
type Parked struct {
	Span  `json:",inline"`
	Count int64  `json:"count"`
	Cause string `json:"cause"`
}

// Replayed says that a span is about to be sent again.
type Replayed struct {
	Span `json:",inline"`
}

// SinkForgotten says that pruning no longer waits for a sink, which lacked the records from NextSeq on.
type SinkForgotten struct {
	Sink    string `json:"sink"`
	NextSeq int64  `json:"next_seq"`
}

// SideLog says that records went to another log while this one could not be written.
type SideLog struct {
	Log      string      `json:"log"`
	Count    int64       `json:"count"` // its own record 0 among them
	LastHash record.Hash `json:"last_hash"`
	Since    string      `json:"since"`
	Cause    string      `json:"cause"`
	// File holds its record 0 and those from FirstSaved on, if there was room.
	File       string `json:"file,omitempty"`
	FirstSaved int64  `json:"first_saved,omitzero"`
}

// Resumed says that writing works again after a failure.
type Resumed struct {
	Cause string `json:"cause"`
}

// Action implements [Detail].
func (Parked) Action() string { return SinkPrefix + "parked" }

// Action implements [Detail].
func (Replayed) Action() string { return SinkPrefix + "replayed" }

// Action implements [Detail].
func (SinkForgotten) Action() string { return SinkPrefix + "forgotten" }

// Action implements [Detail].
func (SideLog) Action() string { return "auditseal.sidelog.closed" }

// Action implements [Detail].
func (Resumed) Action() string { return "auditseal.writing.resumed" }
