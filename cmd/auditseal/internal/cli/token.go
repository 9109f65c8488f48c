package cli

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/util/units"
)

func (a *app) tokenCommand() *cobra.Command {
	var asJSON bool
	list := &cobra.Command{
		Use:     "list",
		Short:   "Show the tokens, without their secrets",
		Example: "  auditseal token list",
		Args:    cobra.NoArgs,
		RunE:    func(command *cobra.Command, _ []string) error { return a.listTokens(command.Context(), asJSON) },
	}
	list.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	revoke := &cobra.Command{
		Use:     "revoke NAME",
		Short:   "End a token at once, by its name or its id",
		Example: "  auditseal token revoke billing",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			return a.administer(command.Context(), func(writer *rpc.Conn) error {
				token, err := rpc.RevokeToken.Call(command.Context(), writer, args[0])
				if err == nil {
					a.sayf("The token %s (%s) is revoked.", token.Name, token.ID)
				}
				return err
			})
		},
	}
	create := a.tokenCreateCommand()
	return commandGroup("token", "Create, list and revoke a collector's tokens", create.Example, create, list, revoke)
}

func (a *app) tokenCreateCommand() *cobra.Command {
	var allow []string
	var tenant, expires string
	command := &cobra.Command{
		Use:   "create NAME --allow PERMISSION,...",
		Short: "Make a token, and print it once",
		Long: `Make a token, and print it alone. The log keeps only its hash.

With --tenant, it can write and see that tenant alone; with --tenant '*', all
tenants. Without, it can write for any tenant, but sees only events that have none.`,
		Example: `  auditseal token create billing --allow append
  auditseal token create acme-auditor --allow read,export --tenant acme --expires 30d`,
		Args: cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			request := rpc.CreateTokenRequest{Name: args[0], Grant: authz.Grant{Tenant: tenant, Allow: make([]authz.Permission, len(allow))}}
			for i, name := range allow {
				if err := request.Allow[i].UnmarshalText([]byte(name)); err != nil {
					return fmt.Errorf("--allow: %w", err)
				}
			}
			if command.Flags().Changed("tenant") && tenant == "" {
				return fmt.Errorf("--tenant is empty; name one, or '*' for all, or leave it out")
			}
			if expires != "" {
				lifetime, err := units.ParseDuration(expires)
				request.LifetimeNanos = int64(lifetime)
				if err != nil || lifetime <= 0 {
					return fmt.Errorf("--expires: %q is not a length of time, such as 12h or 90d", expires)
				}
			}
			return a.withWriter(command.Context(), func(writer *rpc.Conn) error {
				secret, err := rpc.CreateToken.Call(command.Context(), writer, request)
				if err != nil {
					return err
				}
				a.printf("%s", secret)
				if tenant == "" && (request.Has(authz.Read) || request.Has(authz.Export)) {
					a.sayf("This token sees only events that have no tenant. To see everything, create one with --tenant '*'.")
				}
				return nil
			})
		},
	}
	flags := command.Flags()
	flags.StringSliceVar(&allow, "allow", nil, "its `permissions`: "+authz.Join(authz.Permissions()))
	flags.StringVar(&tenant, "tenant", "", "its `tenant`, or '*' for all")
	flags.StringVar(&expires, "expires", "", "how long it lasts, as a `duration` such as 90d (default for ever)")
	must(command.MarkFlagRequired("allow"))
	return command
}

func (a *app) listTokens(ctx context.Context, asJSON bool) error {
	log, err := a.openToRead()
	if err != nil {
		return err
	}
	state, err := policy.Read(ctx, log.fsys)
	if err != nil {
		return err
	}
	tokens, err := authz.ReadTokens(log.fsys, state.Revoked)
	if err != nil {
		return err
	}
	if asJSON {
		return printJSON(a.stdout, tokens.List())
	}
	if len(tokens.List()) == 0 {
		a.sayf("There is no token.")
	}
	out := newTableOf(a.stdout, "NAME", "ID", "STATE", "ALLOWS", "TENANT", "CREATED (UTC)", "EXPIRES")
	for _, t := range tokens.List() {
		expires := "never"
		if !t.Expires.IsZero() {
			expires = t.Expires.Format(time.DateTime)
		}
		if err := out.row(t.Name, t.ID, t.State(time.Now()), authz.Join(t.Allow), cmp.Or(t.Tenant, "-"), t.Created.Format(time.DateTime), expires); err != nil {
			return err
		}
	}
	return out.flush()
}
