// A PV inverter on node-opcua. It says when it listens, and prints each value that is written to it.
const opcua = require("node-opcua");
const path = require("path");
const [folder, port] = process.argv.slice(2);

(async () => {
  const manager = (name) =>
    new opcua.OPCUACertificateManager({ rootFolder: path.join(folder, name), automaticallyAcceptUnknownCertificate: true });
  const server = new opcua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: Number(port),
    serverInfo: { applicationUri: "urn:test:server" },
    certificateFile: path.join(folder, "server.pem"),
    privateKeyFile: path.join(folder, "server-key.pem"),
    serverCertificateManager: manager("pki"),
    userCertificateManager: manager("users"),
    securityPolicies: [opcua.SecurityPolicy.Basic256Sha256],
    securityModes: [opcua.MessageSecurityMode.SignAndEncrypt],
    allowAnonymous: false,
    userManager: { isValidUser: (user, password) => user === "ems" && password === "s3cret" },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:gridhelm:generic");
  const add = (name, dataType, value) => {
    const node = namespace.addVariable({ organizedBy: space.rootFolder.objects, browseName: name, nodeId: `s=${name}`, dataType });
    node.setValueFromSource({ dataType, value });
    return node;
  };
  add("Pv1.PowerW", "Int32", 12345);
  add("Pv1.AvailableW", "Int32", 0).setValueFromSource({ dataType: "Int32", value: 7 }, opcua.StatusCodes.BadSensorFailure);
  add("Pv1.LimitW", "UInt32", 40000).on("value_changed", (data) => console.log(`written ${data.value.value}`));
  await server.start();
  console.log("listening");
})();
