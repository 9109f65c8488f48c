package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/util/unixsocket"
)

// A readOnlyLog is a log that is open for reading, which takes no lock.
type readOnlyLog struct {
	fsys     fs.FS
	public   *keys.Public
	mirrored bool
}

// files returns the log that --dir names, which is a folder or an archive.
func (a *app) files() fs.FS {
	if a.archived != nil {
		return a.archived
	}
	return os.DirFS(a.dir)
}

func (a *app) openToRead() (readOnlyLog, error) {
	fsys := a.files()
	public, err := folder.ReadPublic(fsys)
	return readOnlyLog{fsys: fsys, public: public}, a.explainNoLog(a.dir, err)
}

func (a *app) explainNoLog(dir string, err error) error {
	switch {
	case errors.Is(err, folder.ErrNoLog):
		return fmt.Errorf("there is no log in %s; name its folder with --dir, or start one with `auditseal append`", dir)
	case err != nil:
		return fmt.Errorf("%s: %w", dir, err)
	}
	return nil
}

func (a *app) exists() bool {
	_, err := folder.ReadPublic(os.DirFS(a.dir))
	return !errors.Is(err, folder.ErrNoLog)
}

func (a *app) options() (auditseal.Options, error) {
	opts, err := a.config.Options()
	opts.Logger = a.logger()
	return opts, err
}

// requireConfig refuses to go on without --config if the log protects or digests any path. A
// forgotten flag would otherwise store those values in the clear, for good.
func (a *app) requireConfig() error {
	if a.configPath != "" || !a.exists() || disk.LockHolder(a.dir) != "" {
		return nil
	}
	state, err := policy.Read(context.Background(), os.DirFS(a.dir))
	if err != nil {
		return nil //nolint:nilerr // opening the log reports it
	}
	if hidden := slices.Concat(state.Privacy.Protect, state.Privacy.Digest); len(hidden) > 0 {
		return fmt.Errorf("the log in %s does not store %s in the clear, and without its settings this command would; give them with --config, or an empty file to end that",
			a.dir, strings.Join(hidden, ", "))
	}
	return nil
}

// checkOwner keeps root from leaving files in a service's log that the service cannot open.
func checkOwner(dir string) error {
	if info, err := os.Stat(filepath.Join(dir, folder.Private)); err == nil && os.Geteuid() == 0 {
		if uid, _ := disk.Owner(info); uid != 0 {
			return fmt.Errorf("the log in %s belongs to %s, who could not open the files that root would add; run this as that user: sudo -u '#%d' auditseal …",
				dir, unixsocket.UserName(uid), uid)
		}
	}
	return nil
}

// withOpenLog opens or creates the log as its writer, calls work, and closes it.
func (a *app) withOpenLog(opts auditseal.Options, work func(*control.Log) error) error {
	signal.Ignore(syscall.SIGPIPE) // a reader that leaves must not keep the log from being closed
	dir := a.dir
	if opts.NoFolder {
		dir = ""
	} else if err := checkOwner(dir); err != nil {
		return err
	}
	opts.Evidence = a.evidence(opts)
	log, err := auditseal.Open(dir, opts)
	if err != nil {
		return err
	}
	err = work(control.Of(log))
	if closeErr := log.Close(); closeErr != nil {
		if _, reported := errors.AsType[exitCode](err); reported {
			err = nil
		}
		return errors.Join(err, fmt.Errorf("close the log: %w", closeErr))
	}
	return err
}

// administer is withWriter for a command that needs the log to exist already.
func (a *app) administer(ctx context.Context, work func(*rpc.Conn) error) error {
	if _, err := a.openToRead(); err != nil {
		return err
	}
	return a.withWriter(ctx, work)
}

// withWriter calls work with a connection to the log's writer: the running one's control socket,
// or else this process.
func (a *app) withWriter(ctx context.Context, work func(*rpc.Conn) error) error {
	if writer := rpc.Dial(ctx, a.dir); writer != nil {
		return work(writer)
	}
	opts, err := a.options()
	if err != nil {
		return err
	}
	if opts.NoFolder && !a.exists() {
		return errors.New("the configuration says folder = false, so there is no log to work on")
	}
	opts.NoFolder = false
	opts.Retention = auditseal.Retention{} // a writer without rules never deletes, and prune brings its own
	err = a.withOpenLog(opts, func(log *control.Log) error {
		defer log.AwaitPolicy(ctx)
		if a.config.Fleet != nil {
			log.ExpectFleet()
		}
		return work(rpc.Local(log, rpc.Operator(unixsocket.UserName(os.Getuid()))))
	})
	if errors.Is(err, auditseal.ErrLocked) {
		return fmt.Errorf("%w. A program that embeds the log takes commands if it calls admin.Serve", err)
	}
	return err
}
