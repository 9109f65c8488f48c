// Command privacy shows a catalog, secret screening, a digest, and an
// erasure that keeps the log verifiable. It works in a temporary folder.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"os"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/query"
	"github.com/auditseal/auditseal/verify"
)

func main() {
	dir, err := os.MkdirTemp("", "auditseal-example")
	if err == nil {
		err = errors.Join(run(context.Background(), dir), os.RemoveAll(dir))
	}
	if err != nil {
		log.Fatal(err)
	}
}

var accounts = &catalog.Catalog{
	Name: "accounts",
	Events: []catalog.EventType{{
		Name:        "account.open",
		Description: "A customer opened an account.",
		Required:    []catalog.Field{{Path: "principal"}, {Path: "detail.email", Type: catalog.String}},
	}},
}

func run(ctx context.Context, dir string) error {
	audit, err := auditseal.Open(dir, auditseal.Options{
		Catalogs: []*catalog.Catalog{accounts},
		Protect:  []string{"principal", "detail.email"},
	})
	if err != nil {
		return err
	}
	defer audit.Close()

	event := auditseal.Event{Action: "account.open", Outcome: auditseal.Success, Principal: "ana"}
	_, err = audit.Append(ctx, event)
	fmt.Println("incomplete event refused:", err != nil)

	event.Detail = []slog.Attr{
		slog.String("email", "ana@example.com"),
		slog.String("password", "logged by mistake"),
		auditseal.Digest("form", []byte("name=Ana&plan=basic")),
	}
	if _, err := audit.Append(ctx, event); err != nil {
		return err
	}
	if err := show(ctx, dir, "before erasure:"); err != nil {
		return err
	}
	if _, err := audit.Erase(ctx, "ana", ""); err != nil {
		return err
	}
	if err := show(ctx, dir, "after erasure:"); err != nil {
		return err
	}
	report, err := verify.Folder(ctx, dir, verify.Options{})
	if err == nil {
		fmt.Println("the log is", report.Verdict)
	}
	return err
}

func show(ctx context.Context, dir, when string) error {
	reader, err := query.Open(dir)
	if err != nil {
		return err
	}
	for record, err := range reader.Records(ctx, query.Query{Terms: "action=account.open", Reveal: true}) {
		if err != nil {
			return err
		}
		email, _ := record.Text("detail.email")
		password, _ := record.Text("detail.password")
		form, _ := record.Text("detail.form")
		fmt.Printf("%s principal %.9s, email %s, password %s, form %.14s\n", when, record.Principal, email, password, form)
	}
	return nil
}
