package system

import "github.com/auditseal/auditseal/record"

// FollowedFile says where a followed file is, and how much of it is sealed.
type FollowedFile struct {
	// Number stays with the file's content when that is renamed, copied or compressed.
	Number int64  `json:"number"`
	State  string `json:"state"`  // FileOpen, FileFinished, FileMissing or FileClosed
	Follow string `json:"follow"` // the path setting that found it
	// Name is the path that the file's writer uses, and Path is where the content is.
	Name  string `json:"name"`
	Path  string `json:"path"`
	Inode string `json:"inode"`
	// Offset counts the bytes that are sealed, once decompressed, and Sum is their keyed hash.
	Offset int64  `json:"offset"`
	Sum    string `json:"sum"`
	// Part counts the events that are sealed of the line at Offset.
	Part int `json:"part,omitzero"`
	// Stamp is the size and modification time of a finished file.
	Stamp string `json:"stamp,omitempty"`
}

// The states of a [FollowedFile].
const (
	FileOpen     = "open"
	FileFinished = "finished" // rotated, and read to its end
	FileMissing  = "missing"  // not found, which a gap record says, but it may yet turn up
	FileClosed   = "closed"   // gone
)

// FollowGap says that lines of a followed file may be missing from the log.
type FollowGap struct {
	Follow string `json:"follow"`
	Path   string `json:"path"`
	Number int64  `json:"number,omitzero"`
	Offset int64  `json:"offset"` // the bytes before it are sealed
	Cause  string `json:"cause"`
}

// Action implements [Detail].
func (FollowedFile) Action() string { return "auditseal.follow.file" }

// Action implements [Detail].
func (FollowGap) Action() string { return "auditseal.follow.gap" }

func (FollowGap) outcome() record.Outcome { return record.Failure }
