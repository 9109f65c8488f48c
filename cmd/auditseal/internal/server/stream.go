package server

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

const (
	// streamPause lets a busy log's commits share one search.
	streamPause = 50 * time.Millisecond
	heartbeat   = 15 * time.Second
)

// A stream sends records as server-sent events, whose ids say where to resume.
type stream struct {
	*exchange
	request   search.Request
	following search.Logs
	place     search.Position
	out       *bufio.Writer
	recorded  bool
}

func getStream(x *exchange) error {
	request, err := x.selection()
	if err != nil {
		return err
	}
	place, err := x.streamStart()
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
	s := &stream{exchange: x, request: request, following: x.logs(), place: place, out: bufio.NewWriterSize(x, 32<<10)}
	fmt.Fprintf(s.out, "retry: 1000\nid: %s\n\n", s.id()) // where to resume, even if no record comes
	if err := s.follow(); err != nil && x.ctx.Err() == nil {
		f := x.toAPIError(err)
		if s.out.Flush() == nil || f == errUnauthenticated {
			fmt.Fprintf(x.w, "event: failure\ndata: {\"error\":%q}\n\n", f.Code)
		}
	}
	return nil
}

// streamStart returns where to start: by default, at the next record to be written.
func (x *exchange) streamStart() (place search.Position, err error) {
	logs, after := x.logs(), cmp.Or(x.r.Header.Get("Last-Event-Id"), x.query.Get("after"))
	seq, notSeq := strconv.ParseInt(after, 10, 64)
	switch {
	case after == "":
		return logs.End()
	case notSeq != nil && search.IsPosition(after):
		place, err = logs.ParsePosition(after)
	case notSeq != nil || seq < -1:
		return place, invalidf("after and Last-Event-ID take the id of an event, or -1")
	case seq >= x.Log.Stats().Size:
		return place, invalidf("the log ends before seq %d; is this another log?", seq)
	default:
		place.Set(x.Log.ID(), seq+1)
	}
	for _, log := range logs {
		if listing, err := segment.List(log.FS); err == nil && place.Next(log.Log) > 0 && place.Next(log.Log) < listing.First() {
			return place, &segment.PrunedError{Seq: place.Next(log.Log), First: listing.First()}
		}
	}
	return place, err
}

// id is a seq, as long as there is only one log.
func (s *stream) id() string {
	if s.Fleet == nil && len(s.following) == 1 {
		return strconv.FormatInt(s.place.Next(s.Log.ID())-1, 10)
	}
	return s.place.String()
}

func (s *stream) follow() error {
	check := time.NewTicker(time.Second)
	if s.Fleet != nil {
		check.Reset(4 * streamPause) // for the mirrors
	}
	defer check.Stop()
	for beat := time.Now(); s.caller.Valid(); {
		_, changed, err := s.source().Extent()
		if err == nil {
			err = s.catchUp()
		}
		if time.Since(beat) >= heartbeat {
			fmt.Fprintf(s.out, "id: %s\n\n", s.id())
			beat = time.Now()
		}
		if err == nil && s.out.Buffered() > 0 {
			err = s.out.Flush()
		}
		if err == nil {
			err = http.NewResponseController(s.w).Flush()
		}
		if err != nil {
			return err
		}
		select {
		case <-changed:
			time.Sleep(streamPause)
		case <-check.C:
		case <-s.ctx.Done():
			return nil
		case <-s.closing.Done():
			return nil
		}
	}
	return errUnauthenticated
}

func (s *stream) catchUp() error {
	s.following = s.logs()
	for hit, err := range s.following.Since(s.ctx, s.request, &s.place) {
		if segment.IsDamage(err) || err == nil && bytes.IndexByte(hit.Line, '\r') >= 0 {
			s.noteDamage(err)
			fmt.Fprint(s.out, "event: damage\ndata: {}\n\n")
			continue
		}
		if err == nil && !s.recorded {
			err, s.recorded = s.recordRead(s.request, system.RecordsRead{Count: 1, Seqs: []int64{hit.Seq}}), true
		}
		if err == nil {
			_, err = fmt.Fprintf(s.out, "id: %s\ndata: %s\n\n", s.id(), hit.Line)
		}
		if err != nil || s.closing.Err() != nil {
			return err
		}
	}
	return nil
}
