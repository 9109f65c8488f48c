package cli

import (
	"os"
	"os/signal"
	"syscall"
)

// onHangup calls handle for each SIGHUP, one at a time, until stop is called.
func onHangup(handle func()) (stop func()) {
	hangups, done := make(chan os.Signal, 1), make(chan struct{})
	signal.Notify(hangups, syscall.SIGHUP)
	go func() {
		defer close(done)
		for range hangups {
			handle()
		}
	}()
	return func() {
		signal.Ignore(syscall.SIGHUP) // closing the log must not be cut short
		signal.Stop(hangups)
		close(hangups)
		<-done
	}
}
