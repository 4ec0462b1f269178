{
  description = "sgard keeps files the same on every machine, with history";

  inputs.nixpkgs.url = "github:NixOS/nixpkgs/nixos-unstable";

  outputs = { self, nixpkgs }:
    let
      systems = [ "x86_64-linux" "aarch64-linux" "x86_64-darwin" "aarch64-darwin" ];
      forEachSystem = make: nixpkgs.lib.genAttrs systems (system: make nixpkgs.legacyPackages.${system});
      workspace = (nixpkgs.lib.importTOML ./Cargo.toml).workspace.package;
    in
    {
      packages = forEachSystem (pkgs: {
        # Builds sg, sgard and sgardd.
        default = pkgs.rustPlatform.buildRustPackage {
          pname = "sgard";
          inherit (workspace) version;
          src = self;
          cargoLock.lockFile = ./Cargo.lock;
          # The end-to-end tests read /usr/share, which the build sandbox lacks.
          cargoTestFlags = [ "--workspace" "--lib" ];
          nativeBuildInputs = [ pkgs.installShellFiles ];
          postInstall = ''
            for program in sgard sgardd; do
              $out/bin/$program manual manual
              installShellCompletion manual/$program.{bash,fish} --zsh manual/_$program
            done
            installManPage manual/*.1
            install -Dm644 -t $out/lib/systemd/system packaging/sgardd.service
            substituteInPlace $out/lib/systemd/system/sgardd.service --replace-fail /usr/bin $out/bin
          '';
          meta.mainProgram = "sgard";
        };
      });

      devShells = forEachSystem (pkgs: {
        default = pkgs.mkShell {
          packages = with pkgs; [ cargo rustc clippy rustfmt git openssh rsync shellcheck nodejs python3 postgresql stow ];
        };
      });

      nixosModules.default = import ./packaging/module.nix self;
    };
}
