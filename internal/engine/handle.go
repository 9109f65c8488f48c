package engine

// A Handle carries an Engine inside the public type auditseal.Log, which embeds it.
// It has no exported field or method, so it adds nothing to the public API,
// and only this module's packages can get at the Engine.
type Handle struct {
	_      [0]func() // keeps == on a Log out of the public API
	engine *Engine
}

func (h *Handle) self() *Handle { return h }

// A Holder is a type that embeds a [Handle]: in practice, *auditseal.Log.
type Holder interface{ self() *Handle }

// Of returns the Engine behind a public log.
func Of(log Holder) *Engine { return log.self().engine }

// Wrap returns a public log that is backed by e: Wrap[auditseal.Log](e).
// The type is a parameter because the root package imports this one.
func Wrap[Log any, Pointer interface {
	*Log
	Holder
}](e *Engine) *Log {
	log := new(Log)
	Pointer(log).self().engine = e
	return log
}
