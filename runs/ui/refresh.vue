<template>
  <span></span>
</template>

<script>
module.exports = {
  mounted() {
    location.reload();
  },
};
</script>
