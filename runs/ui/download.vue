<template>
  <v-btn small outlined color="primary" :disabled="disabled" @click="prepare()">{{ label }}</v-btn>
</template>

<script>
module.exports = {
  watch: {
    file({ name, content }) {
      if (!name) return;
      const bytes = Uint8Array.from(atob(content), (character) => character.charCodeAt(0));
      const href = URL.createObjectURL(new Blob([bytes]));
      Object.assign(document.createElement("a"), { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60000);
    },
  },
};
</script>
