package server

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

const (
	heartbeatInterval = 15 * time.Second
	// A stream wakes at once for the node's own records. It polls only to notice
	// a revoked credential and, in a fleet, the mirrors' records.
	streamPollInterval      = time.Second
	fleetStreamPollInterval = 200 * time.Millisecond
)

// A stream sends records as server-sent events, whose ids say where to resume.
type stream struct {
	*exchange
	tail          search.Tail
	out           *bufio.Writer
	singleLog     bool // and so ids are seqs
	lastHeartbeat time.Time
}

func getStream(x *exchange) error {
	request, err := x.selection()
	if err != nil {
		return err
	}
	start, err := x.streamStart()
	if err != nil {
		return err
	}
	// Only a log that is read from its oldest record can have lost any: streamStart refuses the rest.
	fromOldest := slices.DeleteFunc(x.logs(), func(log search.Source) bool { return start.Next(log.Log) > 0 })
	pruned, err := x.pruned(fromOldest, request)
	if err != nil {
		return err
	}
	notices, err := json.Marshal(pruned)
	if err != nil {
		return err
	}
	leave, err := x.acquireSlot(x.limits.streams)
	if err != nil {
		return err
	}
	defer leave()
	x.w.Header().Set("X-Accel-Buffering", "no")
	x.begin(http.StatusOK, "text/event-stream")
	s := &stream{exchange: x, out: bufio.NewWriterSize(x, 32<<10), singleLog: x.Fleet == nil && len(x.logs()) == 1, lastHeartbeat: time.Now()}
	s.tail = search.Tail{Request: request, Position: start, Logs: s.followedLogs, Idle: s.flush, PollInterval: streamPollInterval}
	if x.Fleet != nil {
		s.tail.PollInterval = fleetStreamPollInterval
	}
	fmt.Fprintf(s.out, "retry: 1000\nid: %s\n\n", s.id()) // where to resume, even if no record comes
	if len(pruned) > 0 {
		fmt.Fprintf(s.out, "event: pruned\ndata: %s\n\n", notices)
	}
	if err := s.follow(); err != nil && x.ctx.Err() == nil {
		f := x.toAPIError(err)
		if s.out.Flush() == nil || f == errUnauthenticated {
			fmt.Fprintf(x.w, "event: failure\ndata: {\"error\":%q}\n\n", f.Code)
		}
	}
	return nil
}

// streamStart returns where to start: by default, at the next record to be written.
func (x *exchange) streamStart() (start search.Position, err error) {
	logs, after := x.logs(), cmp.Or(x.r.Header.Get("Last-Event-Id"), x.query.Get("after"))
	if after == "" {
		return logs.End()
	}
	seq, notSeq := strconv.ParseInt(after, 10, 64)
	switch {
	case notSeq == nil && seq >= -1:
		start.Set(x.Log.ID(), seq+1)
	case notSeq == nil || !search.IsPosition(after):
		return start, invalidf("after and Last-Event-ID take the id of an event, or -1")
	default:
		if start, err = logs.ParsePosition(after); err != nil {
			return start, err
		}
	}
	// A mirror may yet catch up with the id, but no node has more of this node's own log.
	if last := start.Next(x.Log.ID()) - 1; last >= x.Log.Stats().Size {
		return start, invalidf("the log ends before seq %d; is this another log?", last)
	}
	for _, log := range logs {
		next := start.Next(log.Log) // 0 asks for the oldest record that is kept
		if listing, err := segment.List(log.FS); err == nil && next > 0 && next < listing.First() {
			return start, &segment.PrunedError{Seq: next, First: listing.First()}
		}
	}
	return start, nil
}

// id returns the event id for the tail's position: the last seq in a single log, and else a cursor.
func (s *stream) id() string {
	if s.singleLog {
		return strconv.FormatInt(s.tail.Position.Next(s.Log.ID())-1, 10)
	}
	return s.tail.Position.String()
}

// followedLogs returns the logs for the tail's next round, as long as the credential is valid.
func (s *stream) followedLogs() (search.Logs, error) {
	if !s.caller.Valid() {
		return nil, errUnauthenticated
	}
	logs := s.logs()
	s.singleLog = s.singleLog && len(logs) == 1
	return logs, nil
}

// flush sends what is buffered, with a heartbeat if one is due.
func (s *stream) flush() error {
	if time.Since(s.lastHeartbeat) >= heartbeatInterval {
		fmt.Fprintf(s.out, "id: %s\n\n", s.id())
		s.lastHeartbeat = time.Now()
	}
	if err := s.out.Flush(); err != nil {
		return err
	}
	return http.NewResponseController(s.w).Flush()
}

// follow sends events until the client leaves or the server closes. The read is
// recorded once, before the first record goes out.
func (s *stream) follow() error {
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	defer context.AfterFunc(s.closing, cancel)()
	recorded := false
	for hit, err := range s.tail.Hits(ctx) {
		// No sound line has a carriage return, and one would end the event early.
		if segment.IsDamage(err) || err == nil && bytes.IndexByte(hit.Line, '\r') >= 0 {
			s.noteDamage(err)
			fmt.Fprint(s.out, "event: damage\ndata: {}\n\n")
			continue
		}
		if err == nil && !recorded {
			err = s.recordRead(s.tail.Request, system.RecordsRead{Count: 1, Seqs: []int64{hit.Seq}})
			recorded = true
		}
		if err == nil && hit.Unverified { // named, so that a client that knows nothing of this does not take it for a record
			_, err = fmt.Fprint(s.out, "event: unverified\n")
		}
		if err == nil {
			_, err = fmt.Fprintf(s.out, "id: %s\ndata: %s\n\n", s.id(), hit.Line)
		}
		if err != nil {
			return err
		}
	}
	return s.out.Flush()
}
