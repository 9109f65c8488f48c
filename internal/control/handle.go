package control

// A Handle carries a [Log] inside the public type auditseal.Log, which embeds it.
// It has no exported field or method, so it adds nothing to the public API,
// and only this module's packages can get at the Log.
type Handle struct {
	_   [0]func() // keeps == on a Log out of the public API
	log *Log
}

func (h *Handle) self() *Handle { return h }

// A Holder is a type that embeds a [Handle]: in practice, *auditseal.Log.
type Holder interface{ self() *Handle }

// Of returns the Log behind a public one.
func Of(public Holder) *Log { return public.self().log }

// Wrap returns a public log that is backed by log: Wrap[auditseal.Log](log).
// The type is a parameter because the root package imports this one.
func Wrap[Public any, Pointer interface {
	*Public
	Holder
}](log *Log) *Public {
	public := new(Public)
	Pointer(public).self().log = log
	return public
}
