// Package parallel spreads work over all cores and keeps the results in order.
package parallel

import (
	"iter"
	"runtime"
	"sync"
)

// Map runs work for each of jobs and yields the results in the same order.
// Only a few results exist at a time. Each is reused once the loop body has
// seen it, so work can keep buffers there, and must reset the rest.
func Map[Job, Result any](jobs []Job, work func(Job, *Result)) iter.Seq[*Result] {
	return func(yield func(*Result) bool) {
		const aheadPerWorker = 8
		type slot struct {
			job    Job
			result Result
			done   chan struct{}
		}
		workers := min(runtime.GOMAXPROCS(0), len(jobs))
		slots := make([]slot, min(workers*aheadPerWorker, len(jobs)))
		todo := make(chan *slot, len(slots))
		var running sync.WaitGroup
		for range workers {
			running.Go(func() {
				for s := range todo {
					work(s.job, &s.result)
					s.done <- struct{}{}
				}
			})
		}
		defer running.Wait()
		defer func() {
			close(todo)
			for range todo { // nobody will look at these
				continue
			}
		}()
		for i := range slots {
			slots[i].job, slots[i].done = jobs[i], make(chan struct{}, 1)
			todo <- &slots[i]
		}
		for i := range jobs {
			s := &slots[i%len(slots)]
			<-s.done
			if !yield(&s.result) {
				return
			}
			if next := i + len(slots); next < len(jobs) {
				s.job = jobs[next]
				todo <- s
			}
		}
	}
}
