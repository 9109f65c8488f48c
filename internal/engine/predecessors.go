package engine

import (
	"errors"
	"sync"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/follow/delivery"
	"github.com/auditseal/auditseal/internal/follow/indexer"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// A Predecessor is a closed log that this one keeps. The engine indexes it, and sends the
// sinks what they lack of it.
type Predecessor struct {
	*system.Predecessor // as of the policy state when it was asked for
	*openPredecessor
}

type openPredecessor struct {
	Dir      disk.FS
	Log      *follow.Closed
	People   *privacy.People
	Revealer *privacy.Revealer

	stream *delivery.Stream
	index  *indexer.Indexer
}

type predecessors struct {
	mu     sync.Mutex
	open   map[string]*openPredecessor
	closed bool
}

// Predecessors returns the log's predecessors, oldest first. It opens those that the policy
// state has come to know of since the last call, as it does once a journal is rebuilt.
func (e *Engine) Predecessors() (all []Predecessor) {
	if e.store == nil {
		return nil
	}
	stated := e.store.CachedPolicy().Predecessors
	if len(stated) == 0 {
		return nil
	}
	e.predecessors.mu.Lock()
	defer e.predecessors.mu.Unlock()
	for i := range stated {
		p := &stated[i]
		if e.predecessors.open[p.Log] == nil && !e.predecessors.closed {
			e.openPredecessor(p)
		}
		if open := e.predecessors.open[p.Log]; open != nil {
			all = append(all, Predecessor{p, open})
		}
	}
	return all
}

func (e *Engine) openPredecessor(p *system.Predecessor) {
	dir := disk.Sub(e.dir, folder.PredecessorDir(p.Log))
	log, err := follow.OpenClosed(dir, p)
	if err != nil {
		e.logger.Error("auditseal: the keys of a predecessor are malformed", "log", p.Log, "error", err)
		return
	}
	open := &openPredecessor{Dir: dir, Log: log, People: privacy.NewPeople(dir), Revealer: privacy.NewRevealer(dir, p.Log)}
	open.Revealer.UsePolicy(e.store.CachedPolicy)
	if present, _ := disk.Exists(dir, folder.PublicKeys); !present {
		e.logger.Error("auditseal: the folder of a predecessor is missing; copy it back from a backup", "folder", folder.PredecessorDir(p.Log))
	} else if p.Pruned.FirstSeq < p.End() {
		writer := e.IndexWriter()
		writer.Log = p.Log
		open.index = indexer.Start(dir, writer, log.Extent, e.logger)
		source := e.deliverySource(e.store, dir)
		source.Log, source.Closed = nil, log
		source.Protected = privacy.Reader{Scheme: open.Revealer.Scheme, Keys: open.Revealer}
		open.stream = e.hub.Follow(source)
	}
	if e.predecessors.open == nil {
		e.predecessors.open = map[string]*openPredecessor{}
	}
	e.predecessors.open[p.Log] = open
}

// History returns the log for searching, and after it its predecessors.
func (e *Engine) History() search.Logs {
	logs := search.Logs{e.Source()}
	for _, p := range e.Predecessors() {
		source := logs[0].Before(p.Predecessor, p.Dir, p.Revealer)
		source.Keys = p.Log.Keys
		if p.index != nil {
			source.Unindexed = func(first int64, _ error) { p.index.Suspect(first) }
		}
		logs = append(logs, source)
	}
	return logs
}

// backlogs returns the streams of the predecessors.
func (e *Engine) backlogs() (streams []*delivery.Stream) {
	for _, p := range e.Predecessors() {
		if p.stream != nil {
			streams = append(streams, p.stream)
		}
	}
	return streams
}

func (e *Engine) closePredecessors() (err error) {
	e.predecessors.mu.Lock()
	defer e.predecessors.mu.Unlock()
	e.predecessors.closed = true
	for _, p := range e.predecessors.open {
		if p.index != nil {
			p.index.Close()
		}
		err = errors.Join(err, p.Revealer.Close(), p.People.Close())
	}
	return err
}
