// Without this, --host hangs up on a server whose serial is negative.
//go:debug x509negativeserial=1

package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/internal/sources/chain"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

var errNoCertificate = errors.New("give a certificate, or --host")

func checkCommand() *cobra.Command {
	var db database
	var at clock
	var host string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "check [--db DB] [--at T] (CERT | --host HOST:PORT) [ISSUER...]",
		Short: "Say whether a certificate is good, revoked or unknown",
		Long: `Say whether the first certificate is good, revoked or unknown, without making any
request. It is also revoked if a CA in its chain is. CERT may be a whole chain,
and the release completes one that is not. If CERT is - or left out, it is read
from standard input.

With --host in place of CERT, it connects and checks the chain that the server
shows. It does not validate that chain.

The exit status is 0 for good, 1 for revoked and 3 for unknown.`,
		Example: `  limelite check server.pem intermediate.pem
  limelite check --host example.com:443
  openssl s_client -showcerts -connect example.com:443 </dev/null | limelite check
  curl -so /dev/null -w '%{certs}' https://example.com | limelite check`,
		RunE: func(cmd *cobra.Command, args []string) error {
			connect := cmd.Flags().Changed("host")
			if !connect && len(args) == 0 {
				if f, ok := cmd.InOrStdin().(*os.File); ok && term.IsTerminal(int(f.Fd())) {
					return errNoCertificate
				}
				args = []string{"-"}
			}
			opened, err := db.open()
			if err != nil {
				return err
			}
			given := chain.Chain{
				Stdin: cmd.InOrStdin(),
				Skip:  func(skip files.Skip) { fmt.Fprintln(cmd.ErrOrStderr(), "skipped:", skip) },
				Warn:  func(warning string) { fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning) },
			}
			if connect {
				if err := given.AddHost(cmd.Context(), host); err != nil {
					return err
				}
			}
			for _, path := range args {
				if err := given.AddPath(cmd.Context(), path); errors.Is(err, chain.ErrNoInput) {
					return fmt.Errorf("%w: %w", err, errNoCertificate)
				} else if err != nil {
					return err
				}
			}
			answer, err := explain(opened, at.now(), given.Certificates)
			if err != nil {
				return err
			}
			if !asJSON {
				answer.print(cmd.OutOrStdout(), at.now())
			} else if err := printJSON(cmd.OutOrStdout(), answer); err != nil {
				return err
			}
			return map[client.Status]error{client.Revoked: exitFound, client.Unknown: exitUnknown}[answer.Status]
		},
	}
	cmd.Flags().StringVar(&host, "host", "", "check the certificate of the TLS server at `HOST:PORT`")
	db.register(cmd)
	at.register(cmd)
	jsonFlag(cmd, &asJSON)
	return cmd
}
