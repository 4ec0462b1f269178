# services.sgardd for NixOS. The unit itself is sgardd.service, which the package carries.
self:
{ config, lib, pkgs, ... }:
let
  cfg = config.services.sgardd;
  toml = pkgs.formats.toml { };
  defaults = lib.importTOML ./sgardd.toml // { listen = ":${toString cfg.port}"; };
  settingsFile = toml.generate "sgardd.toml" (defaults // cfg.settings);
in
{
  options.services.sgardd = {
    enable = lib.mkEnableOption "the sgard daemon";
    package = lib.mkOption {
      type = lib.types.package;
      default = self.packages.${pkgs.stdenv.hostPlatform.system}.default;
      description = "The package that holds sgardd.";
    };
    port = lib.mkOption {
      type = lib.types.port;
      default = 9473;
      description = "The port to listen on and to open; settings.listen must agree with it.";
    };
    openFirewall = lib.mkEnableOption "the port in the firewall";
    authorizedKeys = lib.mkOption {
      type = lib.types.listOf lib.types.singleLineStr;
      default = [ ];
      description = "The first administrator's SSH public keys.";
    };
    settings = lib.mkOption {
      inherit (toml) type;
      default = { };
      example = { mode = "roles"; };
      description = "The daemon's configuration file. Anyone can read it in the Nix store.";
    };
    environmentFile = lib.mkOption {
      type = lib.types.nullOr lib.types.str;
      default = null;
      description = "A file of the SGARD_* and AWS_* variables that are secret.";
    };
  };

  config = lib.mkIf cfg.enable {
    assertions = [{
      assertion = cfg.authorizedKeys != [ ] || cfg.settings ? mode || cfg.settings ? authorized_keys;
      message = "services.sgardd needs authorizedKeys, or settings.mode.";
    }];
    environment.etc."sgard/sgardd.toml".source = settingsFile;
    environment.etc."sgard/authorized_keys".text = lib.concatLines cfg.authorizedKeys;
    networking.firewall.allowedTCPPorts = lib.optional cfg.openFirewall cfg.port;
    systemd.packages = [ cfg.package ];
    systemd.services.sgardd = {
      wantedBy = [ "multi-user.target" ];
      restartTriggers = [ settingsFile ];
      serviceConfig.EnvironmentFile = lib.optional (cfg.environmentFile != null) cfg.environmentFile;
    };
  };
}
